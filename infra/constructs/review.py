"""The review page: an HTTP API in front of one function, and the signal that it shows."""

import json

from aws_cdk import aws_apigatewayv2 as gateway
from aws_cdk import aws_lambda as lambda_
from constructs import Construct

from infra.constructs.access import accept, allow, arn
from infra.constructs.function import Context, Function, Trigger, log_group
from infra.constructs.sign_in import SignIn
from infra.constructs.summarising import reading_studies, summariser_function
from lambdas.review.routes import FILE_ROUTE, PAGE_ROUTES, Route
from lambdas.runtime.settings import RecorderEnvironment, ReviewEnvironment
from lambdas.runtime.topics import finding_topic
from lambdas.store.models import SETS_PREFIX
from lambdas.store.standby import STANDBY_PREFIX
from lambdas.store.table import LISTING_INDEX
from lambdas.store.verdicts import VERDICTS_PREFIX

_LOGGED = ("requestId", "requestTime", "identity.sourceIp", "routeKey", "status")
_GATHER_S = 5  # a message takes longer than this to reach a doctor and be opened
# So that the page cannot use up the concurrency that the monitor needs. For a large stage it grows
# by one for each 125 patients, which is more than their screens ask for.
_REQUESTS_PER_S = 20
_PATIENTS_PER_REQUEST = 125


class Review(Construct):
    """API Gateway checks each token, and the function checks the team."""

    def __init__(self, scope: Construct, id: str, *, context: Context) -> None:
        super().__init__(scope, id)
        settings = context.settings
        self._name = f"ecgwatch-{settings.stage}-review"
        self.api = gateway.CfnApi(self, "Api", name=self._name, protocol_type="HTTP")
        self.url = settings.alerts.review_url or self.api.attr_api_endpoint
        self.sign_in = SignIn(
            self, "SignIn", settings=settings, page_url=self.url, unique=self.api.ref
        )
        self.recorder = self._recorder(context)
        self.summariser = summariser_function(self, context)
        self._routes(self._page(context).function)
        rate = max(_REQUESTS_PER_S, settings.capacity.patients // _PATIENTS_PER_REQUEST)
        gateway.CfnStage(
            self,
            "Stage",
            api_id=self.api.ref,
            stage_name="$default",
            auto_deploy=True,
            access_log_settings=gateway.CfnStage.AccessLogSettingsProperty(
                destination_arn=log_group(self, context).attr_arn,
                format=json.dumps({name: f"$context.{name}" for name in _LOGGED}),
            ),
            default_route_settings=gateway.CfnStage.RouteSettingsProperty(
                throttling_rate_limit=rate, throttling_burst_limit=2 * rate
            ),
        )

    def _recorder(self, context: Context) -> Function:
        storage = context.storage
        return Function(
            self,
            "Recorder",
            context=context,
            environment=RecorderEnvironment(
                stage=context.settings.stage, signal_bucket=storage.signal.bucket_name
            ),
            statements=[
                allow("s3:PutObject", storage.objects(storage.signal)),
                allow("kms:Decrypt kms:GenerateDataKey", storage.key.key_arn),
            ],
            trigger=Trigger(
                stream=storage.frames,
                batch_size=5000,
                retries=60,
                gather_s=_GATHER_S,
                quarantines=False,
            ),
            memory_mb=1024,
            timeout_s=60,
        )

    def _page(self, context: Context) -> Function:
        settings, storage = context.settings, context.storage
        table = storage.table.table_arn
        displays = arn(self, "iot", f"topic/{finding_topic(settings.stage, '*')}")
        return Function(
            self,
            "Review",
            context=context,
            environment=ReviewEnvironment(
                stage=settings.stage,
                table=storage.table.table_name,
                archive_bucket=storage.archive.bucket_name,
                live_bucket=storage.live.bucket_name,
                models_bucket=storage.models.bucket_name,
                signal_bucket=storage.signal.bucket_name,
                signal_days=settings.retention.signal_days,
                retention_days=settings.retention.data_days,
                teams=",".join(settings.teams),
                sign_in_url=self.sign_in.url,
                client_id=self.sign_in.client.user_pool_client_id,
                summariser_function=self.summariser.function.function_name,
                limit_sets=settings.limit_sets_json(),
                records_url=settings.records_url,
            ),
            statements=[
                *reading_studies(storage),
                allow("dynamodb:Query", f"{table}/index/{LISTING_INDEX}"),
                allow("s3:GetObject", storage.objects(storage.models, SETS_PREFIX)),
                allow("s3:PutObject", storage.objects(storage.archive, VERDICTS_PREFIX)),
                allow("lambda:InvokeFunction", self.summariser.function.function_arn),
                # A device that is taken back forgets its wearer, and its display is blanked.
                allow("dynamodb:DeleteItem", table),
                allow("s3:DeleteObject", storage.objects(storage.live, STANDBY_PREFIX)),
                allow("iot:Publish iot:RetainPublish", displays),
            ],
            memory_mb=1769,
            timeout_s=29,
        )

    def _routes(self, function: lambda_.Function) -> None:
        api = self.api.ref
        lambda_.CfnPermission(
            self,
            "Permission",
            action="lambda:InvokeFunction",
            function_name=function.function_arn,
            principal="apigateway.amazonaws.com",
            source_arn=arn(self, "execute-api", f"{api}/*"),
        )
        integration = gateway.CfnIntegration(
            self,
            "Integration",
            api_id=api,
            integration_type="AWS_PROXY",
            integration_uri=function.function_arn,
            payload_format_version="2.0",
        )
        authorizer = gateway.CfnAuthorizer(
            self,
            "Authorizer",
            api_id=api,
            name=self._name,
            authorizer_type="JWT",
            identity_source=["$request.header.Authorization"],
            jwt_configuration=gateway.CfnAuthorizer.JWTConfigurationProperty(
                issuer=self.sign_in.pool.user_pool_provider_url,
                audience=[self.sign_in.client.user_pool_client_id],
            ),
        )
        for key in (*PAGE_ROUTES, FILE_ROUTE, *Route):
            route = gateway.CfnRoute(
                self,
                str(key),
                api_id=api,
                route_key=str(key),
                target=f"integrations/{integration.ref}",
            )
            if isinstance(key, Route):
                route.authorization_type, route.authorizer_id = "JWT", authorizer.ref
                route.authorization_scopes = ["openid"]  # only an access token has scopes
            else:
                accept(route, "AwsSolutions-APIG4", "The empty page that signs in. It has no data.")
